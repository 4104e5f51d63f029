# STUDY_FOLDER holds the study, its scans and tls/ (see certificates.sh). No port is published.
#   STUDY_FOLDER=$PWD RUN_AS=$(id -u) docker compose -f deploy/compose.yaml run --rm driver
x-node: &node
  image: uqengine
  pull_policy: never
  user: "${RUN_AS:-1000}"
  volumes: ["${STUDY_FOLDER:?the folder of the study}:/study"]

services:
  # Only this service builds the image, since several builds of one tag would race.
  scheduler:
    <<: *node
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [scheduler, scheduler]

  worker:
    <<: *node
    command: [worker, "tls://scheduler:8786"]
    depends_on: [scheduler]

  # Start it with: docker compose --profile gpu up gpu-worker
  gpu-worker:
    <<: *node
    profiles: [gpu]
    image: uqengine:cuda
    build: { context: .., dockerfile: deploy/Dockerfile, args: { GPU_PACKAGES: "cupy-cuda13x[ctk]" } }
    command: [worker, "tls://scheduler:8786", --nworkers, "1"]
    depends_on: [scheduler]
    deploy: { resources: { reservations: { devices: [{ driver: nvidia, count: 1, capabilities: [gpu] }] } } }

  driver:
    <<: *node
    profiles: [driver]
    command: [uqengine, run, study.toml, -o, results.zarr, --scheduler, "tls://scheduler:8786"]
    depends_on: [worker]
