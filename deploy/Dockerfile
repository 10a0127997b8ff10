FROM python:3.11-slim
COPY . /tmp/source
RUN pip install --no-cache-dir /tmp/source && rm -r /tmp/source \
    && useradd --uid 1000 --create-home rfdb && install -d -o rfdb /archive
USER rfdb
# The installation is read-only to this user, and Numba keeps what it compiles.
ENV RFDB_ARCHIVE=/archive NUMBA_CACHE_DIR=/home/rfdb/.cache/numba
