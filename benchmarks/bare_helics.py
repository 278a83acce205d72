"""The baseline: federates that take empty lock steps, on the same core type as voltfed's."""

import json
import subprocess
import sys

import helics


def lock_steps(plan, address, names, grants):
    """Run a broker and a process per name, each depending on the one before it."""
    count = len(names)
    options = address.broker_options(plan).replace(f"federates={plan.federate_count}", f"federates={count}")
    configs = [address.federate_config(plan, name) for name in names]
    broker = helics.helicsCreateBroker(configs[0]["core_type"], "", f"{options} --loglevel=error")
    processes = [
        subprocess.Popen([sys.executable, __file__, json.dumps(config), names[index - 1], str(grants)])
        for index, config in enumerate(configs)
    ]
    try:
        codes = [process.wait(timeout=1200) for process in processes]
    finally:
        for process in processes:
            process.kill()
        helics.helicsBrokerDisconnect(broker)
    return not any(codes)


if __name__ == "__main__":
    config = json.loads(sys.argv[1]) | {"uninterruptible": True}
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
    federate.register_global_publication(config["name"], "double")
    federate.register_subscription(sys.argv[2])
    federate.enter_executing_mode()
    for grant in range(int(sys.argv[3])):
        helics.helicsFederateRequestTime(federate, grant + 1)
    federate.disconnect()
