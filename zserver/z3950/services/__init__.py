"""A module for each service. `serve` gives the response's fields, and `refuse` those of a refusal."""

from zserver.z3950.operation import Service
from zserver.z3950.services import delete, duplicates, extended, init, present, resources, scan, search, sort

SERVICES = {
    "initRequest": Service(init.serve, init.refuse),
    "searchRequest": Service(search.serve, search.refuse),
    "presentRequest": Service(present.serve, present.refuse),
    "scanRequest": Service(scan.serve, scan.refuse),
    "sortRequest": Service(sort.serve, sort.refuse),
    "deleteRequest": Service(delete.serve, delete.refuse),
    "duplicatesRequest": Service(duplicates.serve, duplicates.refuse),
    "resourceReportRequest": Service(resources.serve, resources.refuse),
    "extendedServicesRequest": Service(extended.serve, extended.refuse),
}
