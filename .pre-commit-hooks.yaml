- id: resqueue-check
  name: resqueue check
  description: Fail if the capacities in a changed model fall short of its target.
  entry: resqueue check
  language: python
  files: \.resqueue\.(ya?ml|json)$
  require_serial: true
