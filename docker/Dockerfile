# One image for the scheduler, the workers and the MLflow server. Build it from the repository's top.
ARG PYTHON_VERSION=3.11
FROM python:${PYTHON_VERSION}-slim-bookworm

RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir --constraint /source/constraints.txt "/source[server]"

# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --create-home --uid 10001 designopt && install -d -o designopt -g designopt /artifacts
USER 10001
WORKDIR /home/designopt

ENV MLFLOW_DISABLE_TELEMETRY=true DO_NOT_TRACK=true MLFLOW_MODEL_CATALOG_URI=""
CMD ["designopt", "--help"]
