from penduwatch.cli.main import main

main()
