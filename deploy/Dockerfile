FROM python:3.12.11-slim-bookworm

COPY pyproject.toml README.md LICENSE /source/
COPY pipeline /source/pipeline
COPY producers /source/producers
COPY consumers /source/consumers
COPY pulsewise /source/pulsewise
RUN pip install --no-cache-dir /source \
    && rm -r /source \
    && useradd --uid 10001 --no-create-home pulsewise \
    && install --directory --owner pulsewise /data /cache /sockets

ENV HOME=/cache NUMBA_CACHE_DIR=/cache/numba MPLCONFIGDIR=/cache/matplotlib
USER 10001
# A new volume at /cache starts with these kernels. On another kind of processor they are compiled again, into it.
RUN pulsewise compile
ENTRYPOINT ["pulsewise"]
CMD ["run", "--out", "/data"]
