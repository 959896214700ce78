# From the project's root: docker build -f deploy/Dockerfile -t strikeline:0.2.0 .
# The full image, for its C compiler.
FROM python:3.11.13-bookworm AS build
ENV STRIKELINE_COMPILE=1
WORKDIR /source
COPY README.md constraints.txt pyproject.toml ./
COPY deploy/compile.py deploy/
COPY streams streams
RUN python -m venv --without-pip /opt/strikeline \
    && pip --python /opt/strikeline/bin/python install --no-cache-dir --constraint constraints.txt '.[parquet]'

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init strikeline
COPY --from=build /opt/strikeline /opt/strikeline
ENV PATH=/opt/strikeline/bin:$PATH \
    PYTHONUNBUFFERED=1
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8470 9464
ENTRYPOINT ["strikeline"]
CMD ["--help"]
