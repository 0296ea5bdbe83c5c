# An image of mtpd, from the package that "make deb" builds. It has not been built or run.
# See "An image of mtpd" in guests.md.
FROM debian:12
COPY mtpd.deb /tmp/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /tmp/mtpd.deb iputils-ping \
    && rm -rf /tmp/mtpd.deb /var/lib/apt/lists/*
CMD ["mtpd", "-c", "/etc/mtpd/mtpd.toml"]
