format: jb-book
root: book/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/why-shrink
      - file: book/three-priors
      - file: book/properness
      - file: book/sampler
      - file: book/paper-protocol
      - file: book/sharper-risks
      - file: book/posterior-of-beta
      - file: book/conclusions
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/own-data
      - file: book/cookbook
      - file: book/real-tables
      - file: book/adaptive-spectrum
      - file: book/value-at-risk
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/api
      - file: book/performance
      - file: book/contributing
      - file: book/bibliography
