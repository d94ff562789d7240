"""Home Assistant's core with the MQTT integration alone. It runs in Home Assistant's own Python.

Given a folder and the port of a broker on this computer, it prints a line of JSON for each change
of state, until its standard input ends. It listens on no port, and connects only to that broker.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components.energy import validate
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component


async def main(folder, port):
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # MQTT needs these only for its set-up dialogue, and they would open a web server.
    hass.config.components.update(("http", "file_upload"))

    @core.callback
    def show(event):
        if state := event.data["new_state"]:
            entry = entity_registry.async_get(hass).async_get(state.entity_id)
            units = validate.ENERGY_USAGE_UNITS.get(state.attributes.get("device_class"), ())
            shown = {"state": state.state, **state.attributes, **entry.options.get("sensor", {})}
            shown["fits_energy_dashboard"] = shown.get("unit_of_measurement") in units
            print(json.dumps(shown), flush=True)

    hass.bus.async_listen("state_changed", show)
    assert await async_setup_component(hass, "mqtt", {})
    if not hass.config_entries.async_entries("mqtt"):
        entry = config_entries.ConfigEntry(
            domain="mqtt",
            title="mosquitto",
            data={"broker": "127.0.0.1", "port": int(port)},
            options={},
            source="user",
            version=1,
            minor_version=2,
            unique_id=None,
            discovery_keys={},
            subentries_data=(),
        )
        await hass.config_entries.async_add(entry)
    await hass.async_start()
    await hass.async_add_executor_job(sys.stdin.read)
    await hass.async_stop()


logging.basicConfig(level=logging.WARNING)
asyncio.run(main(*sys.argv[1:]))
