"""The default model: sell-up or logit customers, under a prior learned from the network.

It has two halves. Who bought what gives the *mix* of products. How many bought in each window gives
the level of demand and the *response*: how many customers a closure turns away. Lost sales are a
fact about totals, so a wrong idea of which class customers move to does not reach them.

| module | job |
| --- | --- |
| `choices` | What each product sells, given its own demand, the response and what is open |
| `observed` | A batch's windows, as the fit sees them |
| `nesting` | Whether closures are nested, so that totals can be fitted without the mix |
| `busy` | Signs that a departure was busy: its closures, and its neighbours' sales |
| `markets` | Each market's mix, levels and shocks, under a prior |
| `equations` | The equations that windows' totals give for the response |
| `own_response` | Each market's own response, under a prior |
| `matching` | The response under which the mix loses what the totals do |
| `network`, `spreads` | Fitting the prior to a sample |
| `prior`, `slots`, `source` | The prior, its tables, and where a run gets it |
| `fit`, `ranges`, `demand` | The output columns, their ranges, and forecasts |
"""
