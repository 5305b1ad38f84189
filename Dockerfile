FROM python:3.13.11-slim-trixie AS base
# numba keys its cache by processor. "generic" keeps the kernel compiled here valid on any host.
ENV PATH=/opt/thetastream/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/thetastream \
    NUMBA_CPU_NAME=generic

FROM base AS build
WORKDIR /src
COPY scripts/requirements/serve.txt ./
RUN pip install --no-cache-dir uv==0.13.15 \
    && uv venv /opt/thetastream \
    && uv pip install --python /opt/thetastream --compile-bytecode -r serve.txt
COPY . .
RUN uv pip install --python /opt/thetastream --compile-bytecode --no-deps . \
    && python -c "from thetastream.estimation.model import warm_up; warm_up(dynamic=True)" \
    && mkdir -p /var/lib/thetastream

FROM base
COPY --from=build /opt/thetastream /opt/thetastream
# numba reads a cache only from a folder that it may also write to.
COPY --from=build --chown=10001:10001 /var/cache/thetastream /var/cache/thetastream
COPY --from=build --chown=10001:10001 /var/lib/thetastream /var/lib/thetastream
ENV THETASTREAM_HOST=0.0.0.0 \
    THETASTREAM_PORT=8000 \
    THETASTREAM_DATA_DIR=/var/lib/thetastream
USER 10001:10001
WORKDIR /var/lib/thetastream
VOLUME /var/lib/thetastream
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['THETASTREAM_PORT'])); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["thetastream"]
CMD ["serve"]
