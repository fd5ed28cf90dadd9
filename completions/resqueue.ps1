# Made by `resqueue completions powershell`.
Register-ArgumentCompleter -Native -CommandName resqueue -ScriptBlock {
    param($current, $line, $cursor)
    $known = @{
        ' arguments' = @('size', 'check', 'moments', 'simulate', 'completions')
        ' options' = @('--version', '--help')
        'size arguments' = @()
        'size options' = @('--loss', '--method', '--radius', '--arrivals', '--seed', '--jobs', '--set', '--format', '--json', '--help')
        'size --loss' = @()
        'size --method' = @('ellipsoid', 'exact', 'blocking')
        'size --radius' = @()
        'size --arrivals' = @()
        'size --seed' = @()
        'size --jobs' = @()
        'size --set' = @()
        'size --format' = @('table', 'json', 'csv', 'markdown')
        'check arguments' = @()
        'check options' = @('--loss', '--method', '--radius', '--capacity', '--strict', '--arrivals', '--seed', '--jobs', '--set', '--format', '--json', '--help')
        'check --loss' = @()
        'check --method' = @('ellipsoid', 'exact', 'blocking')
        'check --radius' = @()
        'check --capacity' = @()
        'check --arrivals' = @()
        'check --seed' = @()
        'check --jobs' = @()
        'check --set' = @()
        'check --format' = @('table', 'json', 'csv', 'markdown')
        'moments arguments' = @()
        'moments options' = @('--exact', '--at', '--set', '--format', '--json', '--help')
        'moments --at' = @()
        'moments --set' = @()
        'moments --format' = @('table', 'json', 'csv', 'markdown')
        'simulate arguments' = @()
        'simulate options' = @('--arrivals', '--seed', '--jobs', '--finite', '--capacity', '--trace-out', '--set', '--format', '--json', '--help')
        'simulate --arrivals' = @()
        'simulate --seed' = @()
        'simulate --jobs' = @()
        'simulate --capacity' = @()
        'simulate --trace-out' = @()
        'simulate --set' = @()
        'simulate --format' = @('table', 'json', 'csv', 'markdown')
        'completions arguments' = @('bash', 'zsh', 'fish', 'powershell')
        'completions options' = @('--help')
    }
    $typed = @($line.CommandElements | Where-Object { $_.Extent.EndOffset -lt $cursor } |
        ForEach-Object { $_.Extent.Text })
    $command = if ($typed.Count -gt 1) { $typed[1] } else { '' }
    $key = "$command $($typed[-1])"
    if (-not $known.ContainsKey($key)) {
        $key = if ($current -like '-*') { "$command options" } else { "$command arguments" }
    }
    # With no result, PowerShell completes file names.
    $known[$key] | Where-Object { $_ -and $_.StartsWith("$current") } | ForEach-Object {
        [System.Management.Automation.CompletionResult]::new($_, $_, 'ParameterValue', $_)
    }
}
