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

# Kernels are compiled for the processor that they run on, so their cache is a volume and not part of the image.
ENV HOME=/cache NUMBA_CACHE_DIR=/cache/numba MPLCONFIGDIR=/cache/matplotlib
USER 10001
ENTRYPOINT ["pulsewise"]
CMD ["run", "--out", "/data"]
