"""A user's agent, which uses every documented call and attribute."""

import voltfed


class MyAgent(voltfed.Agent):
    def on_start(self):
        site = self.site
        self.heard_pu, self.worst_pu, self.share = {}, 0.0, 0.0
        self.weight = site.rating_kva / site.cost * (site.x_pu_per_kvar + site.r_pu_per_kw)
        self.set_timer(site.period_us // 2, tag=7)

    def on_timer(self, tag):
        site = self.site
        for neighbour in [site.parent, *site.children] if site.parent else site.neighbours:
            cable = neighbour.r_pu_per_kw, neighbour.x_pu_per_kvar
            self.send(neighbour.slot, "worst", self.worst_pu, tag, len(site.name + neighbour.name), cable)
        self.set_timer(site.period_us, tag)

    def on_message(self, message):
        assert (message.kind, message.iteration) == ("worst", 7)
        self.heard_pu[message.sender] = message.value - sum(message.extra) * message.sweep

    def on_measurement(self, measurement):
        assert measurement.time_us <= measurement.received_us == self.now_us()
        site = self.site
        self.worst_pu = max([measurement.voltage_pu, *self.heard_pu.values()])
        excess_pu = max(self.worst_pu - site.v_max_pu, 0) - max(site.v_min_pu - self.worst_pu, 0)
        self.share = min(self.share + (site.options["gain"] + self.weight) * excess_pu, 1.0)
        q_kvar = (measurement.q_kvar - self.share * measurement.q_limit_kvar) / 2
        curtail_kw = self.share * (measurement.p_kw + measurement.p_available_kw) / 20
        self.set_setpoint(measurement, q_kvar, curtail_kw)
