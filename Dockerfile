# The server refuses to start without TLS and credentials, or --insecure: see docs/deployment.md.
FROM debian:12-slim AS build
WORKDIR /src/mixsense
COPY run .
RUN ./run install-packages
COPY . .
RUN ./run package

FROM debian:12-slim
COPY --from=build /src/mixsense/build/dist/*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl /tmp/*.deb \
    && rm -r /tmp/*.deb /var/lib/apt/lists/* \
    && groupadd --gid 10001 mixsense \
    && useradd --uid 10001 --gid mixsense --no-create-home mixsense \
    && install -d -o mixsense -g mixsense /var/lib/mixsense
USER 10001:10001
ENV MIXSENSE_DATA_DIR=/var/lib/mixsense/data \
    MIXSENSE_LISTEN=0.0.0.0:50051 \
    MIXSENSE_HTTP_LISTEN=0.0.0.0:8080
VOLUME /var/lib/mixsense
EXPOSE 50051 8080
HEALTHCHECK --start-period=5m \
    CMD curl -fsk https://127.0.0.1:8080/readyz || curl -fs http://127.0.0.1:8080/readyz
ENTRYPOINT ["mixsense-server"]
