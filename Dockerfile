# docs/deployment.md says how to start this image safely.
FROM debian:12-slim AS build
WORKDIR /src
COPY run .
RUN ./run install-packages build
COPY . .
RUN ./run build && strip build/bin/mixsense build/bin/mixsense-server

FROM debian:12-slim
COPY run /tmp/run
RUN /tmp/run install-packages runtime \
    && rm -r /tmp/run /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --user-group mixsense \
    && install -d -o mixsense -g mixsense /var/lib/mixsense
COPY --from=build /src/build/bin/mixsense /src/build/bin/mixsense-server /usr/bin/
USER 10001
VOLUME /var/lib/mixsense
EXPOSE 50051
HEALTHCHECK --start-period=60s CMD ["mixsense", "list", "--server", "127.0.0.1:50051"]
ENTRYPOINT ["mixsense-server", "--data-dir", "/var/lib/mixsense"]
CMD ["--listen", "0.0.0.0:50051"]
