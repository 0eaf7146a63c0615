# From the project's root: docker build -f deploy/Dockerfile -t streamfill .
FROM python:3.13-slim

ARG EXTRAS=""
COPY pyproject.toml README.md LICENSE /src/
COPY streamfill /src/streamfill
RUN python -m venv /opt/streamfill \
 && /opt/streamfill/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" \
 && useradd --system --uid 10001 --no-create-home streamfill \
 && install -d -m 700 -o streamfill /var/lib/streamfill /var/cache/streamfill

ENV PATH=/opt/streamfill/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamfill \
    STREAMFILL_STATE_DIR=/var/lib/streamfill \
    STREAMFILL_CLIENT_ID=streamfill
USER 10001
# Compiled for the processor that builds the image. On another kind, the first start compiles again.
RUN python -c "import streamfill; streamfill.repair([0.0, float('nan'), 1.0])"

VOLUME /var/lib/streamfill
ENTRYPOINT ["streamfill"]
CMD ["run", "-c", "/etc/streamfill/streamfill.toml"]
