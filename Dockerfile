# Any Debian with Python 3.11 or newer, and its venv module, will do.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
COPY . /source
RUN python3 -m venv /opt/zserver \
    && /opt/zserver/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && /opt/zserver/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/zserver /opt/zserver
RUN useradd --no-log-init --uid 10001 zserver && install --directory --owner zserver /data
# With no other store named, it is /data/zserver.db.
ENV PATH=/opt/zserver/bin:$PATH ZSERVER_HOST=0.0.0.0 ZSERVER_ADMIN_PORT=9210
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 210
HEALTHCHECK --interval=15s --start-period=30s CMD ["python3", "-c", \
    "import http.client, os; admin = http.client.HTTPConnection('127.0.0.1', int(os.environ['ZSERVER_ADMIN_PORT'])); \
    admin.request('GET', '/ready'); exit(admin.getresponse().status != 200)"]
ENTRYPOINT ["zserver"]
CMD ["serve"]
