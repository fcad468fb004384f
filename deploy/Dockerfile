# Build from the repository's root: docker build -f deploy/Dockerfile -t realitycheck:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock README.md ./
COPY src src
COPY benches benches
COPY tests/suite tests/suite
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN install -d -o 65532 -g 65532 /var/lib/realitycheck
COPY --from=build /source/target/release/realitycheck /usr/local/bin/
USER 65532:65532
WORKDIR /var/lib/realitycheck
EXPOSE 19570
ENTRYPOINT ["realitycheck"]
CMD ["--help"]
