"""HTTP requests to a server of ours."""

import base64
import http.client
from contextlib import closing
from urllib.parse import urlencode


def fetch(port, path="/", parameters=None, *, method="GET", login=None, headers=None, tls=None):
    """The response, with its `body` and `text`."""
    headers, encoded = dict(headers or {}), urlencode(parameters or {})
    if login:
        headers["Authorization"] = "Basic " + base64.b64encode(":".join(login).encode()).decode()
    connection = (
        http.client.HTTPSConnection("127.0.0.1", port, timeout=60, context=tls)
        if tls
        else http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    )
    with closing(connection):
        if method == "POST":
            headers.setdefault("Content-Type", "application/x-www-form-urlencoded")
            connection.request(method, path, encoded, headers)
        else:
            connection.request(method, path + "?" * bool(encoded) + encoded, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
    response.text = response.body.decode(errors="replace")
    return response
