# From the top of the checkout: docker build -f docker/Dockerfile -t tonertu .
# The base must be a Debian or Ubuntu that has, or offers, Python 3.12 or newer.
ARG BASE=debian:13-slim
# The DOLFINx wheel exists only for x86-64, so an ARM machine emulates that.
ARG PLATFORM=linux/amd64
FROM --platform=${PLATFORM} ${BASE}

# The compiler stays in the image, since kernels are compiled at run time for the CPU they run on.
COPY scripts/prerequisites.sh /tmp/prerequisites.sh
RUN python=$(bash /tmp/prerequisites.sh) \
    && "$python" -m venv /opt/tonertu \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /tmp/prerequisites.sh
ENV PATH=/opt/tonertu/bin:$PATH

# Behind a proxy that re-signs TLS, add --secret id=certificates,src=BUNDLE; the image does not keep it.
COPY . /tmp/source
RUN --mount=type=secret,id=certificates \
    if [ -s /run/secrets/certificates ]; then export PIP_CERT=/run/secrets/certificates; fi \
    && pip install --no-cache-dir --prefer-binary --quiet -c /tmp/source/constraints.txt /tmp/source \
    && rm -rf /tmp/source

# Anyone may write to both folders, so that caches also work under --user "$(id -u)".
RUN useradd --uid 1000 --non-unique --user-group --no-create-home tonertu \
    && install -d -m 1777 /home/tonertu /results
ENV HOME=/home/tonertu LANG=C.UTF-8
USER tonertu
WORKDIR /results
CMD ["tonertu", "--help"]
