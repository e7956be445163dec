# The portal, its shared libraries and the CA certificates, and nothing else but their licences,
# which are in /usr/share/doc/tpu-portal.
#
#   docker build -t tpu-portal .                           builds from source; needs only Docker
#   docker build -t tpu-portal --build-arg FILES=staged .  takes what scripts/stage-image has made
ARG FILES=built

FROM rust:1.95-bookworm AS built
WORKDIR /source
COPY . .
# scripts/stage-image also collects the licences, with a tool that it installs.
RUN rustup target add wasm32-unknown-unknown \
    && cargo build --locked --release --package tpu-portal \
    && scripts/stage-image && mv dist/image /image

FROM scratch AS staged
# Without buildx every stage is built, also where nothing is staged. A pattern may match nothing,
# if another source is there.
COPY Dockerfile dist/imag[e] /image/

FROM ${FILES} AS files

FROM scratch
COPY --from=files /image/root /
COPY --from=files --chown=65532:65532 /image/data /data
USER 65532:65532
ENV PATH=/usr/local/bin PORTAL_LISTEN=0.0.0.0:3000
# The default database, sqlite:data/portal.db, is then on the volume.
WORKDIR /
VOLUME /data
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=12s --start-period=10s CMD ["tpu-portal", "health"]
ENTRYPOINT ["tpu-portal"]
CMD ["serve"]
