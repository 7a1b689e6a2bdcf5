# The least that runs: one shard, and a small nominal in a ConfigMap. This one is a flat NURBS plate.
parts:
  plate:
    nominal: /nominals/plate.json
nominals:
  files:
    plate.json: |
      eyJ1bml0IjoibW0iLCJudXJicyI6eyJrbm90c191IjpbMCwwLDEsMV0sImtub3RzX3YiOlswLDAs
      MSwxXSwiY29udHJvbF9wb2ludHMiOltbWzAsMCwwXSxbMCw2MCwwXV0sW1s5MCwwLDBdLFs5MCw2
      MCwwXV1dfX0=
