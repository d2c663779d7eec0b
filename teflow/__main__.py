from teflow.cli import main

main()
