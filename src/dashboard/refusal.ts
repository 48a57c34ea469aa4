const TITLES = {
  400: 'This address is not valid',
  403: 'Not allowed',
  404: 'Not found',
  405: 'Not allowed',
  409: 'Nothing was changed',
  500: 'Something went wrong',
  503: 'The database is not available',
};

/** An answer other than the page that was asked for. Its message is fit to be shown. */
export class Refusal extends Error {
  readonly title: string;

  constructor(
    readonly status: keyof typeof TITLES,
    message: string,
    /** Where to go from here, if not to the overview. */
    readonly back?: string,
  ) {
    super(message);
    this.title = TITLES[status];
  }
}
