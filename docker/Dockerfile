# From the repository's root: docker build -f docker/Dockerfile -t fenicsplas .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# dolfinx compiles forms at run time, so the compiler stays in the image.
RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
        libegl1 libgl1 libgl1-mesa-dri libglu1-mesa libgomp1 \
        libxcursor1 libxfixes3 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb

# --build-arg TORCH=1 adds the neural corrector, and several GB.
ARG TORCH=
ARG PIP_CERT
COPY pyproject.toml README.md COPYING COPYING.LESSER /opt/source/
COPY fenicsplas /opt/source/fenicsplas
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir "/opt/source[fenics,plot,gp,formats${TORCH:+,neural}]"

# Kernels for a generic processor stay valid on any host.
ENV PATH=/opt/venv/bin:$PATH NUMBA_CPU_NAME=generic \
    XDG_CACHE_HOME=/opt/cache NUMBA_CACHE_DIR=/opt/cache/numba MPLCONFIGDIR=/opt/cache/matplotlib
COPY docker/entrypoint.sh /opt/
RUN python -m fenicsplas.app.compile_ahead all && rm -rf /opt/cache/fenicsplas && chmod -R a+rwX /opt/cache \
    && useradd --create-home --uid 1000 fenics && install -d -o fenics /work

USER fenics
WORKDIR /work
ENTRYPOINT ["/bin/sh", "/opt/entrypoint.sh"]
CMD ["--help"]
