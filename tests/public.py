"""Every function and method that users may call, by the name that they call it."""

import inspect

import rqagpu


def _walk(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from _walk(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item):
        for member in (one for one in vars(item) if not one.startswith("_")):
            yield from _walk(f"{name}.{member}", getattr(item, member))
    elif inspect.isroutine(item):
        yield name, item


FUNCTIONS = dict(_walk("rqagpu", rqagpu))
