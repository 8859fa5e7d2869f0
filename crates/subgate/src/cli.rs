//! The command line.

use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand, ValueHint};
use clap_complete::Shell;
use subgate_api::Role;

use crate::client::Remote;
use crate::commands::{
    audit, calls, certify, charging, check, dead_letters, deliveries, demo, erase, events, export,
    import, migrate, payments, sandbox, schedules, serve, subscriptions, trigger,
};
use crate::config::{Config, Sources};
use crate::stdout::{self, print_line};

#[derive(Parser)]
#[command(name = "subgate", version, about)]
pub struct Cli {
    /// The configuration file [default: ./subgate.toml, if it exists]
    #[arg(long, short, global = true, env = "SUBGATE_CONFIG")]
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Run ingress and worker in one process (the default)
    Serve,
    /// Receive webhooks and pass them to RabbitMQ
    Ingress,
    /// Apply webhooks from RabbitMQ and serve the API
    Worker,
    /// Create or upgrade the database, and exit
    Migrate {
        /// Also pause the charging of every account. Do so after a restore, before a worker starts
        #[arg(long)]
        pause_charging: bool,
    },
    /// Check the configuration and the servers, without starting
    Check(check::Args),
    /// Take a test subscription through its life, and compare the provider with what subgate assumes
    Certify(Call<certify::Args>),
    /// Run local simulations of the providers
    Sandbox(sandbox::Args),
    /// Run the sandbox and a gateway that uses it, in a temporary folder
    Demo(demo::Args),
    /// Send a simulated webhook to a running gateway
    Trigger(Call<trigger::Args>),
    /// List, create and manage subscriptions
    Subscriptions(Group<subscriptions::Command>),
    /// List, add up, settle, refund and correct payments
    Payments(Group<payments::Command>),
    /// Pause or resume an account's charges
    Charging(Group<charging::Command>),
    /// Manage schedules, which charge subscriptions each period
    Schedules(Group<schedules::Command>),
    /// Import existing subscriptions, or a report of payments, from a spreadsheet, a CSV file or JSON Lines
    Import(Call<import::Args>),
    /// Write subscriptions, schedules, payments or refunds as CSV or JSON Lines
    Export(Group<export::Command>),
    /// Follow the event feed, or send events again
    Events(Group<events::Command>),
    /// Read and replay the webhooks that were received
    Deliveries(Group<deliveries::Command>),
    /// Read the requests that were sent to providers, and their responses
    Calls(Group<calls::Command>),
    /// List, redrive or discard the messages that no worker could use
    DeadLetters(Group<dead_letters::Command>),
    /// Remove one person's details, and keep the statuses
    Erase(Call<erase::Args>),
    /// List who did what, newest first
    Audit(Call<audit::Args>),
    /// Print the OpenAPI document of the merchant API
    Openapi,
    /// Print the AsyncAPI document of the queues
    Asyncapi,
    /// Print a completion script
    Completions { shell: Shell },
}

#[derive(clap::Args)]
struct Call<A: clap::Args> {
    #[command(flatten)]
    args: A,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
struct Group<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    remote: Remote,
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<()> {
        let file = self.config.as_deref();
        match self.command.unwrap_or(Command::Serve) {
            Command::Serve => serve::run(file, Role::Both).await,
            Command::Ingress => serve::run(file, Role::Ingress).await,
            Command::Worker => serve::run(file, Role::Worker).await,
            Command::Migrate { pause_charging } => {
                migrate::run(&Config::read(&Sources::find(file)?)?, pause_charging).await
            }
            Command::Check(args) => args.run(&Sources::find(file)?).await,
            Command::Certify(call) => call.args.run(&call.remote.client(file)?).await,
            Command::Sandbox(args) => args.run().await,
            Command::Demo(args) => demo::run(args).await,
            Command::Trigger(call) => call.args.run(&call.remote.client(file)?).await,
            Command::Subscriptions(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Payments(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Charging(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Schedules(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Import(call) => call.args.run(&call.remote.client(file)?).await,
            Command::Export(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Events(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Deliveries(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Calls(group) => group.command.run(&group.remote.client(file)?).await,
            Command::DeadLetters(group) => group.command.run(&group.remote.client(file)?).await,
            Command::Erase(call) => call.args.run(&call.remote.client(file)?).await,
            Command::Audit(call) => call.args.run(&call.remote.client(file)?).await,
            Command::Openapi => Ok(print_line!("{}", subgate_api::openapi().trim_end())?),
            Command::Asyncapi => Ok(print_line!("{}", subgate_api::asyncapi().trim_end())?),
            Command::Completions { shell } => Ok(print_completions(shell)?),
        }
    }
}

fn print_completions(shell: Shell) -> Result<(), stdout::Unwritable> {
    // The generator panics when its writer fails, so it gets one that cannot.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "subgate", &mut script);
    print_line!("{}", String::from_utf8_lossy(&script).trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parses(line: &str) -> bool {
        Cli::try_parse_from(line.split(' ')).is_ok()
    }

    #[test]
    fn no_two_arguments_clash() {
        Cli::command().debug_assert();
    }

    #[test]
    fn commands_that_change_many_things_must_be_told_which() {
        assert!(!parses("subgate deliveries replay"));
        assert!(!parses("subgate deliveries replay --dry-run"));
        assert!(parses("subgate deliveries replay --outcome unreadable --account peru --json"));
        assert!(!parses("subgate events replay --sink billing"));
        assert!(!parses("subgate schedules resume --account peru"));
        assert!(!parses("subgate schedules resume --imported"));
        assert!(parses("subgate schedules resume --account peru --imported"));
        assert!(!parses("subgate erase"));
        assert!(!parses("subgate erase --dry-run"));
        assert!(!parses("subgate erase --phone 992212092 --customer-id c-7"));
    }

    #[test]
    fn the_docs_list_every_command() {
        let page = include_str!("../../../docs/commands.md");
        for command in Cli::command().get_subcommands() {
            let name = command.get_name();
            let has_it = |row: &&str| {
                let first_cell = row.strip_prefix("| ").and_then(|row| row.split(" | ").next());
                first_cell.is_some_and(|cell| cell.split(['`', ' ']).any(|word| word == name))
            };
            let row = page.lines().find(has_it).unwrap_or_else(|| panic!("{name} has no row"));
            for verb in command.get_subcommands().map(clap::Command::get_name) {
                assert!(row.contains(&format!("`{verb}`")), "{name} {verb} is not listed");
            }
        }
    }
}
