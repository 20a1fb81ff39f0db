"""OPAC records, as YAZ decodes them."""

from xml.etree import ElementTree


def plain(element):
    if "value" in element.attrib:
        return element.get("value")
    if element.tag in ("holdings", "volumes", "circulations"):
        return [{child.tag: plain(child) for child in part} for part in element]
    return element.text


def holdings_of(found):
    """For each record of a result set, its holdings."""
    records = found.records(form="opac", preferredRecordSyntax="opac")
    listed = [ElementTree.fromstring(record).find("holdings") for record in records]
    return [[] if one is None else plain(one) for one in listed]


def holdings(client, record_id):
    [found] = holdings_of(client.search(f"@attr 1=12 {record_id}"))
    return found


def items(client, record_id):
    return {
        item.get("itemId"): item
        for holding in holdings(client, record_id)
        for item in holding.get("circulations", ())
    }
