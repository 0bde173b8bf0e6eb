# The manual as a site. `scripts/docs` builds it with Zensical, which reads MkDocs's format.
# tools/site.py copies this file to build/, so paths are relative to that folder.
site_name: flexenv
site_description: Gymnasium environments for manufacturing flexibility
use_directory_urls: false  # so that the pages also open from disk

# A new page in docs/ needs a line here.
nav:
  - Home: index.md
  - install.md
  - Walkthroughs:
      - your-learner.md
      - your-rule.md
      - planning.md
  - Environments:
      - environments.md
      - allocation.md
      - postponement.md
      - make-to-stock.md
      - design.md
      - capacity.md
      - scenarios.md
  - Policies:
      - heuristics.md
      - training.md
      - generalist.md
      - evaluation.md
  - Planning:
      - data.md
      - decide.md
      - study.md
  - Commands:
      - commands.md
      - sweeps.md
  - Results:
      - benchmark.md
      - leaderboard.md
      - bounds.md
      - make-to-stock-bounds.md
      - papers.md
      - lost-sales.md
      - performance.md
  - Reference:
      - limits.md
      - glossary.md
      - compatibility.md
  - Development:
      - contributing.md
      - architecture.md
      - new-problem.md
      - cost-terms.md
  # tools/site.py adds the API reference.

theme:
  font: false  # no page loads anything from the network
  icon:
    logo: lucide/factory
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.top, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [styles/site.css]

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.., ../baselines, ../agents]
          options:
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false  # some entries of Args explain several arguments at once
              warn_unknown_params: false
            extensions: [tools.docstring_examples]
            filters: ["!^_", "!^model_"]
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
