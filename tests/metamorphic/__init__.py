"""A metamorphic tester: it finds wrong answers by asking one question in several ways.

`pool` holds the parts of models, `question` draws a model from them, `relations` says which answers
must agree, and `hunt` checks those and shrinks a model that breaks one. To try many models:

    cd tests && python -m metamorphic --first 1000 --count 1000 --jobs 2
"""
