/** Who a call is made for. */
export type Subject = {
  /** Such as `user:<id>` or `service_account:<id>`. */
  readonly id: string;
  readonly kind: string;
  readonly displayName: string;
  /** How the caller proved who they are; `none` on a daemon without login. */
  readonly authSource: string;
};
