ARG BASE=python:3.12-slim

FROM ${BASE} AS build
COPY . /source
RUN python3 -m venv /opt/zserver \
    && /opt/zserver/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM ${BASE}
COPY --from=build /opt/zserver /opt/zserver
RUN useradd --system --uid 10001 zserver && install --directory --owner zserver /data
ENV PATH=/opt/zserver/bin:$PATH ZSERVER_HOST=0.0.0.0 ZSERVER_STORE_URL=/data/zserver.db
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 210
ENTRYPOINT ["zserver"]
CMD ["serve"]
