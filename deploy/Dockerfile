# From the repository's root: docker build -f deploy/Dockerfile -t subgate .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p subgate

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 -m 700 /var/lib/subgate
COPY --from=build /src/target/release/subgate /usr/local/bin/
COPY LICENSE-MIT LICENSE-APACHE /usr/share/doc/subgate/

USER 10001:10001
# The spool is kept here, and so is the database if it is SQLite.
WORKDIR /var/lib/subgate
VOLUME /var/lib/subgate
# Off loopback the private listener needs a key: set SUBGATE_API__KEYS.
ENV SUBGATE_INGRESS__LISTEN=0.0.0.0:8080 SUBGATE_API__LISTEN=0.0.0.0:8081
EXPOSE 8080 8081
ENTRYPOINT ["subgate"]
CMD ["serve"]
