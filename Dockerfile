FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
# gmsh meshes STEP and IGES nominals. With --build-arg CAD= the image is much smaller, and takes only meshes.
ARG CAD=gmsh
# Debian drops old versions from its archive, so none is pinned; and an empty CAD must vanish.
# hadolint ignore=DL3008,SC2086
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates $CAD \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner 10001 --group 10001 /data
COPY --from=build /usr/local/bin/formwatch /usr/local/bin/formwatch
USER 10001:10001
WORKDIR /data
ENV FORMWATCH_CONFIG=/etc/formwatch/formwatch.toml
# Without these, glibc keeps large scans' buffers for each thread.
ENV MALLOC_ARENA_MAX=2 MALLOC_MMAP_THRESHOLD_=4194304
EXPOSE 8470
ENTRYPOINT ["formwatch"]
CMD ["run"]
