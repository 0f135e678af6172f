"""From raw US county files to a diagnosis, R0, a year's outbreak and a map. Writes counties.png.

    python us_counties.py commute_data_2011-2015.gz.parquet us_county_census_2019.parquet geojson-counties-fips.json

The first two are in the GitHub repository HopkinsIDD/flepiMoP, and the shapes in plotly/datasets.
"""

import sys

import patchnet as pn

commuters, census, shapes = sys.argv[1:]
net = pn.read_network(commuters, nodes=[census, shapes], population="estimate", groups="edges")
print(pn.diagnose(net, "FLOW"))

net = pn.layers.commuting(net, "FLOW", scale=0.5)  # the file counts every commuter twice
flows = [pn.models.Infection("S", "I", rate=0.4), pn.models.Transition("I", "R", 1 / 5)]  # per day
model = pn.models.Model(net, flows)
print(f"R0 = {pn.r0(model):.3f}")

run = pn.simulate(model, initial={"I": {"53033": 10}}, until=365)  # King County, Washington
print(run)
pn.plot.spread(run, time_unit="day")[0].figure.savefig("counties.png", dpi=200)
