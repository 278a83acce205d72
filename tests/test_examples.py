"""Each public class and function has a docstring with an example, and the example runs."""

import doctest
import inspect

import pytest

import voltfed
from voltfed import control

PUBLIC = {
    getattr(module, name).__name__: getattr(module, name)
    for module in (voltfed, control)
    for name in module.__all__
    if inspect.isclass(getattr(module, name)) or inspect.isfunction(getattr(module, name))
    if getattr(module, name).__module__.startswith("voltfed")
}


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLIC[name]):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
