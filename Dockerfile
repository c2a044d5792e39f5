# Any glibc image with Python 3.11 to 3.14 and its venv module.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /source
# The compiler stays in this stage. On a base with neither it nor apt, the solver runs on NumPy.
RUN if command -v apt-get; then \
        apt-get update -qq \
        && apt-get install -y -qq --no-install-recommends gcc libc6-dev libpython3-dev \
        || echo "WARNING: no C compiler, so the image gets the slower NumPy kernels"; \
    fi
RUN python3 -m venv /opt/snfp
COPY pyproject.toml setup.py constraints.txt README.md LICENSE ./
COPY solvers solvers
COPY proto proto
COPY service service
COPY clients clients
RUN /opt/snfp/bin/pip install --no-cache-dir -c constraints.txt . \
    && /opt/snfp/bin/pip uninstall --yes pip setuptools \
    && find /opt/snfp -type d -name tests -prune -exec rm -r {} +

FROM ${BASE_IMAGE}
COPY --from=build /opt/snfp /opt/snfp
ENV PATH=/opt/snfp/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/tmp \
    SNFP_HOST=0.0.0.0
USER 10001:10001
WORKDIR /tmp
EXPOSE 8000 50051
HEALTHCHECK --interval=5s --timeout=3s --start-period=30s \
    CMD ["python3", "-m", "snfp_service.probe"]
ENTRYPOINT ["snfp"]
CMD ["serve"]
