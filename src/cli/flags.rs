//! The flags of types that belong to other modules, which know nothing of `clap`.

use std::path::PathBuf;

use clap::builder::BoolishValueParser;

use crate::client::Transport;

/// Lets a struct be flattened into a command. It takes every field, written as for `#[derive(clap::Args)]`.
macro_rules! flags {
    ($(#[$command:meta])* $target:ident { $($(#[$flag:meta])* $field:ident: $type:ty,)* }) => {
        const _: () = {
            #[derive(clap::Args)]
            #[group(skip)]
            $(#[$command])*
            struct Flags { $($(#[$flag])* $field: $type,)* }

            impl clap::Args for $target {
                fn augment_args(command: clap::Command) -> clap::Command {
                    Flags::augment_args(command)
                }
                fn augment_args_for_update(command: clap::Command) -> clap::Command {
                    Flags::augment_args_for_update(command)
                }
            }

            impl clap::FromArgMatches for $target {
                fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
                    Flags::from_arg_matches(matches).map(|Flags { $($field),* }| Self { $($field),* })
                }
                fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
                    Self::from_arg_matches(matches).map(|parsed| *self = parsed)
                }
            }
        };
    };
}

flags!(Transport {
    /// Trust only the certificate authorities in this PEM file
    #[arg(long, env = "SDMM_CA_CERT", value_name = "FILE", global = true)]
    ca_cert: Option<PathBuf>,
    /// Use plain HTTP off loopback, because a VPN or the like protects the wire
    #[arg(long, env = "SDMM_ALLOW_PLAIN_HTTP", value_parser = BoolishValueParser::new(), global = true)]
    allow_plain_http: bool,
});
