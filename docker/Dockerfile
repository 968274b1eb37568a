# From the top of the checkout: docker build -f docker/Dockerfile -t tonertu .
# The base must be a Debian or Ubuntu.
ARG BASE=debian:13-slim
# Any image that has /bin/micromamba. It is used while building, and not kept.
ARG MICROMAMBA=mambaorg/micromamba:latest
# Only x86-64 is tested, so an ARM machine emulates that unless it is told linux/arm64.
ARG PLATFORM=linux/amd64
FROM --platform=${PLATFORM} ${MICROMAMBA} AS micromamba

FROM --platform=${PLATFORM} ${BASE}

# The compiler stays in the image, since kernels are compiled at run time for the CPU they run on.
# Behind a proxy that re-signs TLS, add --secret id=certificates,src=BUNDLE; the image does not keep it.
COPY environment.yml /tmp/source/
COPY scripts /tmp/source/scripts
RUN --mount=type=bind,from=micromamba,source=/bin/micromamba,target=/tmp/micromamba \
    --mount=type=secret,id=certificates \
    apt-get update -qq && apt-get install -qq -y --no-install-recommends ca-certificates \
    && if [ -s /run/secrets/certificates ]; then export MAMBA_SSL_VERIFY=/run/secrets/certificates; fi \
    && MAMBA_ROOT_PREFIX=/tmp/mamba bash /tmp/source/scripts/conda_environment.sh /tmp/micromamba /opt/tonertu \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /tmp/mamba /root/.cache
ENV PATH=/opt/tonertu/bin:$PATH

COPY . /tmp/source
RUN --mount=type=secret,id=certificates \
    if [ -s /run/secrets/certificates ]; then export PIP_CERT=/run/secrets/certificates; fi \
    && python /tmp/source/scripts/install_beside_dolfinx.py --no-cache-dir --quiet --root-user-action=ignore \
    && rm -rf /tmp/source

# Anyone may write to both folders, so that caches also work under --user "$(id -u)".
RUN useradd --uid 1000 --non-unique --user-group --no-create-home tonertu \
    && install -d -m 1777 /home/tonertu /results
ENV HOME=/home/tonertu LANG=C.UTF-8
USER tonertu
WORKDIR /results
CMD ["tonertu", "--help"]
