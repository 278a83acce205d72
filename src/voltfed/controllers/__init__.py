"""The built-in controllers, a module or small package each, and how a scenario's `kind` finds one."""
