from resqueue_cli.cli import options, output


def size(
    model: options.ModelPath,
    loss: options.Loss = None,
    method: options.MethodChoice = None,
    radius: options.Radius = None,
    arrivals: options.Arrivals = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    settings: options.Settings = None,
    style: options.FormatChoice = options.Format.TABLE,
    as_json: options.AsJson = False,
) -> None:
    """Find the volume that each channel needs for the target loss."""
    from resqueue_cli.cli import inputs
    from resqueue_cli.report.data import records
    from resqueue_cli.report.sizing import size_view
    from resqueue_cli.sizing.size import size

    chosen = output.chosen(style, as_json)
    result = size(
        inputs.document(model, settings).system(),
        loss=inputs.number("--loss", loss),
        method=method,
        radius=inputs.number("--radius", radius),
        arrivals=inputs.number("--arrivals", arrivals),
        seed=seed,
        jobs=jobs,
    )
    output.show([result], chosen, size_view, records)
