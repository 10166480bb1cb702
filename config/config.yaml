# The three case studies of van Huijgevoort and Haesaert, Automatica 144 (2022).
# docs/workflow.md describes the keys.
problems:
  - config/problems/parking_1d_classic.yaml
  - config/problems/parking_2d_classic.yaml
  - config/problems/building_7d_classic.yaml
