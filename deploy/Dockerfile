# From the project's folder:
#   docker build -f deploy/Dockerfile -t uqengine .
#   docker build -f deploy/Dockerfile -t uqengine:cuda --build-arg GPU_PACKAGES="cupy-cuda13x[ctk]" .
FROM python:3.12-slim

ARG GPU_PACKAGES=""
COPY pyproject.toml README.md /source/
COPY uqengine /source/uqengine
COPY kernels /source/kernels
RUN pip install --no-cache-dir "/source[fftw,formats]" s3fs $GPU_PACKAGES && rm -r /source
COPY deploy/node.sh deploy/tls.env /opt/uqengine/

RUN useradd --create-home --uid 1000 uqengine
USER 1000
ENV UQENGINE_CACHE=/tmp/uqengine CUPY_CACHE_DIR=/tmp/cupy
WORKDIR /study
ENTRYPOINT ["/opt/uqengine/node.sh"]
CMD ["uqengine", "--help"]
