- id: attrium-check
  name: attrium check
  description: Find broken descriptors, attribute hooks and slots
  entry: attrium check
  language: python
  types_or: [python, jupyter]
  # One process, so that bases are found across the changed files.
  require_serial: true
