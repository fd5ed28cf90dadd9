from resqueue_cli.cli import options, output


class CheckFailed(Exception):
    """The verdict is printed; only the exit code remains."""


def check(
    model: options.ModelPath,
    loss: options.Loss = None,
    method: options.MethodChoice = None,
    radius: options.Radius = None,
    capacity: options.Capacities = None,
    strict: options.Strict = False,
    arrivals: options.Arrivals = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    settings: options.Settings = None,
    style: options.FormatChoice = options.Format.TABLE,
    as_json: options.AsJson = False,
) -> None:
    """The CI gate: exit 1 if the capacities fall short."""
    from resqueue_cli.cli import inputs
    from resqueue_cli.report.data import records
    from resqueue_cli.report.sizing import check_view
    from resqueue_cli.sizing.check import check

    chosen = output.chosen(style, as_json)
    result = check(
        inputs.document(model, settings).system(),
        loss=inputs.number("--loss", loss),
        method=method,
        radius=inputs.number("--radius", radius),
        arrivals=inputs.number("--arrivals", arrivals),
        seed=seed,
        jobs=jobs,
        strict=strict,
        capacities=inputs.capacities(capacity),
    )
    output.show([result], chosen, check_view, records)
    if not result.ok:
        raise CheckFailed
