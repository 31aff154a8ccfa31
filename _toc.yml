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
      - file: book/sharper-risks
      - file: book/paper-protocol
      - file: book/posterior-of-beta
      - file: book/conclusions
  - caption: Your own experiments
    numbered: 1
    chapters:
      - file: book/own-prior
      - file: book/cookbook
      - file: book/larger-model
      - file: book/own-target
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/open-problem
      - file: book/real-tables
      - file: book/own-data
      - file: book/wide-data
      - file: book/untidy-data
      - file: book/value-at-risk
  - caption: Reference
    chapters:
      - file: book/glossary
      - file: book/notation
      - file: book/api
      - file: book/changelog
      - file: book/performance
      - file: book/contributing
      - file: book/bibliography
