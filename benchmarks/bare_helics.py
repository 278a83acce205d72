"""The baseline: federates that take empty lock steps, on the same core type as voltfed's."""

import faulthandler
import json
import subprocess
import sys

import helics

DONE = "done\n"
LONGEST_S = 1200


def lock_steps(plan, address, names, grants):
    """Run a broker and a process per name, each depending on the one before it."""
    count = len(names)
    options = address.broker_options(plan).replace(f"federates={plan.federate_count}", f"federates={count}")
    configs = [address.federate_config(plan, name) for name in names]
    broker = helics.helicsCreateBroker(configs[0]["core_type"], "", f"{options} --loglevel=no_print")
    processes = [
        subprocess.Popen(
            [sys.executable, __file__, json.dumps(config), names[index - 1], str(grants)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for index, config in enumerate(configs)
    ]
    try:
        return all(DONE in process.stdout for process in processes)
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.communicate()
        helics.helicsBrokerDisconnect(broker)


if __name__ == "__main__":
    faulthandler.dump_traceback_later(LONGEST_S, exit=True)
    config = json.loads(sys.argv[1]) | {"uninterruptible": True}
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
    federate.register_global_publication(config["name"], "double")
    federate.register_subscription(sys.argv[2])
    federate.enter_executing_mode()
    for grant in range(int(sys.argv[3])):
        helics.helicsFederateRequestTime(federate, grant + 1)
    # As ours do, wait to be ended: HELICS can corrupt its heap when many federates disconnect at once.
    helics.helicsFederateRequestTimeAsync(federate, helics.HELICS_TIME_MAXTIME)
    print(DONE, end="", flush=True)
    sys.stdin.read()
