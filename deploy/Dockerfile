# From the project's root: docker build -f deploy/Dockerfile -t streamfill .
FROM python:3.13-slim

ARG EXTRAS=""
COPY pyproject.toml README.md LICENSE /src/
COPY streamfill /src/streamfill
RUN python -m venv /opt/streamfill \
 && /opt/streamfill/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" \
 && useradd --system --uid 10001 --no-create-home streamfill \
 && install -d -m 770 -o streamfill -g root /var/lib/streamfill \
 && install -d -m 775 -o streamfill -g root /var/cache/streamfill

ENV PATH=/opt/streamfill/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamfill \
    STREAMFILL_STATE_DIR=/var/lib/streamfill \
    STREAMFILL_CLIENT_ID=streamfill
USER 10001
# Compiled for the processor that builds the image. On another kind, the first start compiles again.
# Any user can read the result.
RUN python -c "from streamfill.engine.channel import warm_up; warm_up()"

VOLUME /var/lib/streamfill
ENTRYPOINT ["streamfill"]
CMD ["run", "-c", "/etc/streamfill/streamfill.toml"]
