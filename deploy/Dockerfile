# Build from the top of the repository: docker build -f deploy/Dockerfile -t penduwatch .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/penduwatch && /opt/penduwatch/bin/pip install --no-cache-dir "/source[video]"

FROM python:3.11-slim
COPY --from=build /opt/penduwatch /opt/penduwatch
RUN useradd --uid 9807 --user-group --no-create-home penduwatch \
    && install -d -o penduwatch -g penduwatch -m 700 /var/lib/penduwatch
ENV PATH=/opt/penduwatch/bin:$PATH \
    PENDUWATCH_STATE=/var/lib/penduwatch \
    PENDUWATCH_HTTP=0.0.0.0:9807 \
    MPLCONFIGDIR=/tmp/matplotlib
USER 9807:9807
VOLUME /var/lib/penduwatch
EXPOSE 9807
# http.client, because urllib would follow a proxy variable.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9807); c.request('GET', '/healthz'); r = c.getresponse(); print(r.read().decode()); raise SystemExit(r.status != 200)"]
ENTRYPOINT ["penduwatch"]
CMD ["run"]
