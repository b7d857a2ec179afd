# pylsl's wheel carries liblsl for x86-64 only. Run with --network host, which LSL needs: see docs/deployment.md.
FROM python:3.12-slim-bookworm AS build
# "[dask]" makes the image for deploy/kubernetes/dask.yaml.
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY models models
COPY bci_server bci_server
RUN python -m venv --without-pip /opt/bci \
    && python -m pip --python /opt/bci/bin/python install --no-cache-dir ".${EXTRAS}"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/bci /opt/bci
RUN useradd --uid 10001 --no-create-home --home-dir /tmp bci && install -d -o bci -m 700 /data
USER 10001
ENV PATH=/opt/bci/bin:$PATH BCI_SERVER_DATA_DIR=/data BCI_SERVER_PORT=8000
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=3s --start-period=30s \
    CMD ["python", "-c", "import os, httpx; e = os.environ; s = 'https' if e.get('BCI_SERVER_TLS_CERT') else 'http'; httpx.get(f\"{s}://127.0.0.1:{e['BCI_SERVER_PORT']}/health\", verify=False, trust_env=False).raise_for_status()"]
ENTRYPOINT ["bci-server"]
CMD ["serve"]
