# Build from the root of the checkout:
#   docker build -f deploy/Dockerfile -t grindgate .
#   DOCKER_BUILDKIT=1 docker build -f deploy/Dockerfile --platform linux/arm64 -t grindgate .
#   docker buildx build -f deploy/Dockerfile --platform linux/amd64,linux/arm64 -t REGISTRY/grindgate --push .
#
# The first works without BuildKit, which Docker 20.10 has off. So no instruction may need it.
#
# A builder needs bash, Rust, a C compiler, static glibc 2.36 or later, and CA roots where Debian keeps
# them. For another architecture it needs cross tools, or apt and rustup to fetch them.
ARG BUILDER=docker.io/library/rust:1.95-bookworm
# The compiler runs natively, whatever the target. Docker without BuildKit sets no BUILDPLATFORM, and
# reads `linux` as its own. buildah 1.28 refuses that in FROM, but passes over this default.
ARG BUILDER_PLATFORM=${BUILDPLATFORM:-linux}

FROM --platform=${BUILDER_PLATFORM} ${BUILDER} AS build
ARG TARGETARCH
WORKDIR /src
COPY deploy/static deploy/static
RUN deploy/static/build --tools "$TARGETARCH"
COPY . .
RUN binary=$(deploy/static/build "$TARGETARCH") \
    && install -d /out/data /out/root/usr/bin /out/root/var/lib /out/root/etc/grindgate /out/root/etc/ssl/certs \
    && install -d -m 1777 /out/root/tmp \
    && cp "$binary" /out/root/usr/bin/ \
    && cp /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ \
    && echo "grindgate:x:65532:65532::/var/lib/grindgate:/sbin/nologin" >/out/root/etc/passwd \
    && echo "grindgate:x:65532:" >/out/root/etc/group \
    && rm -rf target

# The binary alone, for the .deb: add `--target binary --output DIR`.
FROM scratch AS binary
COPY --from=build /out/root/usr/bin/grindgate /

FROM scratch
LABEL org.opencontainers.image.title="grindgate" \
      org.opencontainers.image.description="Edge gateway for grinding machines"
COPY --from=build /out/root/ /
COPY --from=build --chown=65532:65532 /out/data /var/lib/grindgate
USER 65532:65532
# The gateway writes only to the volume, so the root can be read-only. Any other user gets /tmp.
ENV PATH=/usr/bin TMPDIR=/var/lib/grindgate
VOLUME /var/lib/grindgate
WORKDIR /var/lib/grindgate
EXPOSE 9470
# Unless this is stated, Docker takes any signal for a stop, and cancels the next restart.
STOPSIGNAL SIGTERM
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["grindgate", "health", "--config", "/etc/grindgate/grindgate.yaml"]
ENTRYPOINT ["grindgate"]
CMD ["run", "--config", "/etc/grindgate/grindgate.yaml"]
