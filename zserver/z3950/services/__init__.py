"""A module for each service. `serve` gives the response's fields, and `refuse` those of a refusal."""

from zserver.z3950.operation import Service
from zserver.z3950.services import delete, duplicates, extended, init, present, resources, scan, search, sort

_SERVICES = [
    Service("init", init.serve, init.refuse),
    Service("search", search.serve, search.refuse),
    Service("present", present.serve, present.refuse),
    Service("scan", scan.serve, scan.refuse),
    Service("sort", sort.serve, sort.refuse),
    Service("delete", delete.serve, delete.refuse),
    Service("duplicates", duplicates.serve, duplicates.refuse),
    Service("resourceReport", resources.serve, resources.refuse),
    Service("extendedServices", extended.serve, extended.refuse),
]
SERVICES = {f"{service.name}Request": service for service in _SERVICES}
