# From the project's root: docker build --file docker/Dockerfile --tag co2watch:local .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
RUN python -m venv /opt/co2watch
ENV PATH=/opt/co2watch/bin:$PATH
COPY requirements.txt ./
RUN pip install --no-cache-dir --no-deps --requirement requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY co2watch co2watch
COPY services services
COPY workers workers
# The check fails the build if requirements.txt lacks something that pyproject.toml asks for.
RUN pip install --no-cache-dir --no-deps . && pip check

FROM python:3.11-slim-bookworm
# A new named volume takes its owner from the folder that it covers.
RUN groupadd --gid 10001 co2watch \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /tmp co2watch \
    && install --directory --owner 10001 --group 10001 /var/lib/co2watch
COPY --from=build /opt/co2watch /opt/co2watch
# Only the home and /tmp need be writable. numba would otherwise cache beside the code.
ENV PATH=/opt/co2watch/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/tmp \
    TMPDIR=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    CO2WATCH_HOME=/var/lib/co2watch
USER 10001:10001
WORKDIR /var/lib/co2watch
EXPOSE 8420
ENTRYPOINT ["co2watch"]
CMD ["--help"]
