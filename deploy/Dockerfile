# From the repository's root: docker build -f deploy/Dockerfile -t fqrs .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
# A PostgreSQL archive; sign-in and SMART backend services. hdf5 and flac add those formats.
ARG EXTRAS="postgres,oauth"
RUN python -m venv /opt/fqrs \
    && /opt/fqrs/bin/pip install --no-cache-dir -c requirements.lock ".[$EXTRAS]"
# Compiled here, so that a new worker is ready in seconds. On another kind of CPU it compiles its own.
RUN NUMBA_CACHE_DIR=/opt/fqrs/kernels /opt/fqrs/bin/python -P -c \
        "from fqrs_worker.analysis import warm_up; warm_up()" \
    && chmod -R a+rX /opt/fqrs

FROM python:3.11-slim-bookworm
# For patients' names in other scripts on PDF and PNG reports. An empty value leaves them out.
ARG FONTS="fonts-noto-core fonts-noto-cjk"
RUN apt-get update \
    && apt-get install --yes --no-install-recommends $FONTS \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp --shell /usr/sbin/nologin fqrs
COPY --from=build /opt/fqrs /opt/fqrs
COPY deploy/entrypoint.sh /opt/fqrs/entrypoint.sh
ENV PATH=/opt/fqrs/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/kernels \
    MPLCONFIGDIR=/tmp/matplotlib \
    PYTHONUNBUFFERED=1
USER 10001:10001
EXPOSE 2575 8080 9101
ENTRYPOINT ["/bin/sh", "/opt/fqrs/entrypoint.sh"]
CMD ["--help"]
