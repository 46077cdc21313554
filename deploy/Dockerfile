# Build from the root of the checkout:
#   docker build -f deploy/Dockerfile -t grindgate .
#   docker buildx build -f deploy/Dockerfile --platform linux/amd64,linux/arm64 -t REGISTRY/grindgate --push .
#
# A builder needs Rust, a C compiler, static glibc 2.36 or later, and CA roots where Debian keeps them.
ARG BUILDER=docker.io/library/rust:1.95-bookworm

FROM ${BUILDER} AS build
WORKDIR /src
COPY . .
# Naming the target keeps the static flag off build scripts and macros, which cannot take it.
# The OPC UA server and the broker are large and serve only `simulate` and `demo`, so they are built
# for size.
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/src/target,sharing=locked \
    target=$(rustc --print host-tuple) \
    && RUSTFLAGS="-C target-feature=+crt-static" \
       cargo rustc --release --locked --package grindgate --bin grindgate --target "$target" \
         --config 'profile.release.package.async-opcua-core-namespace.opt-level="z"' \
         --config 'profile.release.package.async-opcua-server.opt-level="z"' \
         --config 'profile.release.package.rumqttd.opt-level="z"' \
         -- -C link-arg=-Wl,-z,pack-relative-relocs \
    && mkdir -p /out/data /out/root/usr/bin /out/root/var/lib /out/root/etc/grindgate /out/root/etc/ssl/certs \
    && cp "target/$target/release/grindgate" /out/root/usr/bin/ \
    && cp /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ \
    && echo "grindgate:x:65532:65532::/var/lib/grindgate:/sbin/nologin" >/out/root/etc/passwd \
    && echo "grindgate:x:65532:" >/out/root/etc/group \
    && echo "hosts: files dns" >/out/root/etc/nsswitch.conf

# The binary alone, for the .deb: add `--target binary --output DIR`.
FROM scratch AS binary
COPY --from=build /out/root/usr/bin/grindgate /

FROM scratch
LABEL org.opencontainers.image.title="grindgate" \
      org.opencontainers.image.description="Edge gateway for grinding machines"
COPY --from=build /out/root/ /
COPY --from=build --chown=65532:65532 /out/data /var/lib/grindgate
USER 65532:65532
# The volume is the only place that is ever written, so the root can be read-only.
ENV PATH=/usr/bin TMPDIR=/var/lib/grindgate
VOLUME /var/lib/grindgate
WORKDIR /var/lib/grindgate
EXPOSE 9470
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["grindgate", "health", "--config", "/etc/grindgate/grindgate.yaml"]
ENTRYPOINT ["grindgate"]
CMD ["run", "--config", "/etc/grindgate/grindgate.yaml"]
